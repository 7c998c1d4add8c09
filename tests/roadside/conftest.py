import pytest

from tests.conftest import require
from tests.roadside.snmp_cabinet import SECRETS, SNMPD, Cabinet, Snmpd, silent_port


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    for name, secret in SECRETS.items():
        monkeypatch.setenv(name, secret)


@pytest.fixture(scope="session")
def running_snmpd():
    require(SNMPD, "snmpd")
    with Snmpd(Cabinet()) as agent:
        yield agent


@pytest.fixture
def snmpd(running_snmpd):
    """With a new cabinet of two lanes."""
    running_snmpd.cabinet = Cabinet(lanes=(1, 2))
    return running_snmpd


@pytest.fixture
def dead_port():
    with silent_port() as port:
        yield port
