"""The alarms that stand on one network: raised and cleared with hysteresis, and acknowledged."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import UTC, datetime

from pydantic import BaseModel, ValidationError

from motorway.errors import UnknownNameError
from service import metrics
from service.networks.alarms.rules import RULES, Finding, Findings, Rule
from service.schemas.alarms import Acknowledgement, AlarmCounts, AlarmOut, Kind, Severity

logger = logging.getLogger(__name__)

Event = tuple[str, Mapping[str, object]]  # an action for the audit trail, and its details
_PLACES = {kind: n for n, kind in enumerate(Kind)}


class _Stored(BaseModel):
    last_id: int = 0
    alarms: list[AlarmOut] = []
    held: dict[str, dict[str, str]] = {}  # by rule, the message of each subject that it holds


class AlarmBoard:
    """The timers are not stored, so a restart delays a raising or a clearing, but causes none."""

    def __init__(
        self, network: str, stored: str | None, feed_time: Callable[[], datetime | None]
    ) -> None:
        self._network, self._feed_time = network, feed_time
        try:
            kept = _Stored.model_validate_json(stored or "{}")
        except ValidationError:  # they must not keep the network down, and will be raised again
            logger.error("alarms not restored", extra={"network": network})
            kept = _Stored()
        self._last_id = kept.last_id
        # Replaced, never changed, since other threads read it.
        self._alarms = {(it.kind, it.subject): it for it in kept.alarms}
        self._held = {it: kept.held.get(it.name, {}) for it in RULES}
        # By rule and subject, how long the findings have spoken for a change.
        self._due_s: dict[Rule, dict[str, float]] = defaultdict(dict)
        self._events: list[Event] = []
        self._is_changed = False

    @property
    def standing(self) -> list[AlarmOut]:
        """The most pressing first."""
        return sorted(self._alarms.values(), key=_urgency)

    def counts(self) -> AlarmCounts:
        alarms = self._alarms.values()
        critical = sum(it.severity == Severity.CRITICAL for it in alarms)
        waiting = sum(it.acknowledged is None for it in alarms)
        return AlarmCounts(
            critical=critical, warning=len(alarms) - critical, unacknowledged=waiting
        )

    def numbered(self, number: int) -> AlarmOut:
        alarms = {it.id: it for it in self._alarms.values()}
        if number not in alarms:
            standing = ", ".join(map(str, alarms)) or "none"
            raise UnknownNameError(f"There is no alarm {number}. Those that stand: {standing}.")
        return alarms[number]

    def held_by(self, rule: Rule) -> list[str]:
        return list(self._held[rule])

    def is_at_rest(self, rule: Rule) -> bool:
        """Whether weighing no findings would change nothing."""
        return not (self._held[rule] or self._due_s.get(rule))

    def weigh(self, rule: Rule, findings: Findings, elapsed_s: float) -> None:
        """A subject that `findings` leaves out is sound.

        Towards an alarm, sound time only counts against bad time, so a fault that flickers is
        raised too. To clear it, the sound time must be unbroken.
        """
        held, due_s = self._held[rule], self._due_s[rule]
        for subject in {**findings, **held, **due_s}:
            finding, is_sound = findings.get(subject), subject not in findings
            so_far_s = due_s.get(subject, -elapsed_s)  # it counts from the first sign
            if subject in held:
                if finding:
                    self._hold(rule, subject, finding)
                elif not is_sound:
                    due_s.pop(subject, None)
                elif so_far_s + elapsed_s >= rule.clear_after_s:
                    self.release(rule, subject)
                else:
                    due_s[subject] = so_far_s + elapsed_s
            elif finding:
                due_s[subject] = so_far_s + elapsed_s
                if due_s[subject] >= rule.raise_after_s:
                    self._hold(rule, subject, finding)
            elif is_sound and so_far_s >= elapsed_s:
                due_s[subject] = so_far_s - elapsed_s
            elif is_sound:
                del due_s[subject]

    def release(self, rule: Rule, subject: str) -> None:
        """At once, without its delay."""
        self._due_s[rule].pop(subject, None)
        if self._held[rule].pop(subject, None) is not None:
            self._is_changed = True
            self._renew(rule.kind, subject, {})

    def release_all(self, rule: Rule) -> None:
        for subject in [*self._held[rule], *self._due_s[rule]]:
            self.release(rule, subject)

    def acknowledge(self, number: int, who: str, note: str) -> AlarmOut:
        seen = Acknowledgement(who=who, at=datetime.now(UTC), note=note)
        alarm = self.numbered(number).model_copy(update={"acknowledged": seen})
        self._alarms = self._alarms | {(alarm.kind, alarm.subject): alarm}
        self._is_changed = True
        return alarm

    def changes(self) -> tuple[str | None, list[Event]]:
        """Since the last call: the document to store, if any. New figures alone are no change."""
        if not self._is_changed:
            return None, []
        held = {rule.name: it for rule, it in self._held.items() if it}
        kept = _Stored(last_id=self._last_id, alarms=list(self._alarms.values()), held=held)
        events, self._events, self._is_changed = self._events, [], False
        return kept.model_dump_json(), events

    def _hold(self, rule: Rule, subject: str, finding: Finding) -> None:
        self._due_s[rule].pop(subject, None)
        last, self._held[rule][subject] = self._held[rule].get(subject), finding.message
        self._is_changed |= last is None
        if last != finding.message or finding.details:
            self._renew(rule.kind, subject, finding.details)

    def _renew(self, kind: Kind, subject: str, details: Mapping[str, object]) -> None:
        """Brings one alarm into line with the rules that hold it."""
        key, alarms = (kind, subject), dict(self._alarms)
        rule = next((it for it in RULES if it.kind == kind and subject in self._held[it]), None)
        if rule is None:
            self._note("alarm cleared", alarms.pop(key))
        else:
            fields = {"severity": rule.severity, "message": self._held[rule][subject], **details}
            if (last := alarms.get(key)) is None:
                alarms[key] = self._raised(kind, subject, fields)
            elif last.severity != rule.severity == Severity.CRITICAL:
                alarms[key] = last.model_copy(update=fields | {"acknowledged": None})
                self._note("alarm escalated", alarms[key])
            else:
                alarms[key] = last.model_copy(update=fields)
        self._alarms = alarms

    def _raised(self, kind: Kind, subject: str, fields: Mapping[str, object]) -> AlarmOut:
        self._last_id, now = self._last_id + 1, datetime.now(UTC)
        times = {"since": self._feed_time() or now, "raised_at": now}
        alarm = AlarmOut.model_validate(
            {"id": self._last_id, "kind": kind, "subject": subject, **times, **fields}
        )
        metrics.ALARMS_RAISED.labels(self._network, kind).inc()
        self._note("alarm raised", alarm)
        return alarm

    def _note(self, action: str, alarm: AlarmOut) -> None:
        self._events.append((action, audited(alarm)))


def _urgency(alarm: AlarmOut) -> tuple[bool, bool, int, int]:
    is_seen, is_slight = alarm.acknowledged is not None, alarm.severity != Severity.CRITICAL
    return is_seen, is_slight, _PLACES[alarm.kind], alarm.id


def audited(alarm: AlarmOut) -> dict[str, object]:
    return alarm.model_dump(mode="json", exclude={"raised_at", "acknowledged"}, exclude_none=True)
