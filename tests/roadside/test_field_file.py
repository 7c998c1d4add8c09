"""The file of `rampctl field`, and its option --check."""

import pytest

from tests.commands import command
from tests.roadside.driving import V3, field_text, natch, ntcip
from tests.roadside.snmp_cabinet import COMMUNITY, EXPIRY, RATE


def field(folder, meters, options="--key unused"):
    (folder / "field.yaml").write_text(field_text(meters))
    return command(f"field field.yaml {options}", folder)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (ntcip(None), "line 6, meters.R1.port: this key is required"),
        (ntcip(1, host=None), "meters.R1.host: this key is required"),
        (ntcip(1, host="cabinet:161"), "line 5, meters.R1.host: write an IP address"),
        (ntcip(1, protocol="ntcip"), "meters.R1.protocol: write ntcip1207 or natch"),
        (ntcip(1, lanes=[1, 1]), "meters.R1.lanes: a number is given twice"),
        (ntcip(1, community=COMMUNITY), "Did you mean 'community_env'"),
        (ntcip(1, community_env=COMMUNITY), "not the secret itself"),
        (ntcip(1, community_env=None), "community_env: SNMP version 1 needs it"),
        (ntcip(1, community_env="UNSET"), "meters.R1.community_env: the environment variable UNS"),
        (ntcip(1, user="centre"), "meters.R1.user: version 1 has none"),
        (ntcip(1, **V3 | {"auth_env": None}), "auth_env: SNMP version 3 needs it"),
        (ntcip(1, oids={"rmcComRate": "1.3.6"}), "Did you mean 'rmcCommRate'"),
        (ntcip(1, oids={"rmcCommRate": "3.1.7"}), "'3.1.7' is no OID"),
        (ntcip(1, detectors={"S": []}), "meters.R1.detectors.S: list its zones"),
        (natch(1, meter=4), "meters.R1.meter: should be less than or equal to 3"),
        (natch(2), "meters.R2: R1 has meter 0 at 127.0.0.1:2 too"),
    ],
)
def test_a_wrong_file_names_the_field_and_no_secret(tmp_path, entry, message):
    done = field(tmp_path, {"R1": entry, "R2": natch(2)})
    assert (done.returncode, done.stderr.count("field.yaml")) == (2, 1)
    assert message in done.stderr
    assert COMMUNITY not in done.stderr


def test_the_service_has_no_default_address(tmp_path):
    assert "give --url" in field(tmp_path, {"R1": natch(1)}, "").stderr


def test_a_check_says_what_each_supports_and_writes_nothing(tmp_path, snmpd, dead_port):
    cabinet = snmpd.cabinet
    cabinet.stored[EXPIRY], cabinet.lacks = 0, (f"{RATE}.2", "2.3.1.8.1.13")
    meters = {"R1": ntcip(snmpd.port, expire_s=60, detectors={"S": "station"})}
    assert field(tmp_path, meters, "--check").returncode == 0

    meters |= {"R2": ntcip(snmpd.port, lanes=2), "R3": ntcip(dead_port, wait_s=0.05)}
    done = field(tmp_path, meters, "--check")
    for said in (
        f"R1 at 127.0.0.1:{snmpd.port}: ready",
        "Lane 1: is dark; obeys its default",
        "Detector S: gives no data",
        "Warning: its commands never expire",
        "cannot be driven: lane 2 lacks",
        "unreachable: no answer in 0.05 s",
        "1 of 3 meters are ready",
    ):
        assert said in done.stdout
    assert "rmcActiveMeterRate" in done.stdout.partition("Lacks")[2]
    assert (done.returncode, cabinet.writes) == (1, [])
