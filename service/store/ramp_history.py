"""One ramp's last hours, read back from the stored answers."""

import json
from collections.abc import Iterator
from datetime import datetime, timedelta

from service.schemas.traffic import RampIntervalOut
from service.store.records import Records


def ramp_history(
    records: Records, ramp: str, hours: float, after: datetime | None
) -> Iterator[RampIntervalOut]:
    last = records.last()
    while last and last.is_addition:
        last = records.last(before=last.number)
    if last is None:
        return
    start = last.time - timedelta(hours=hours)
    for answered in records.between(max(start, after or start), last.time):
        if answered.is_addition:
            continue
        answer = json.loads(answered.answer_json())
        if rate := next((it for it in answer["rates"] if it["ramp"] == ramp), None):
            flow_vph = answer.get("passed_vph", {}).get(ramp)  # the first release stored none
            yield RampIntervalOut.model_validate(
                rate | {"time": answer["time"], "shadow": answer["shadow"], "flow_vph": flow_vph}
            )
