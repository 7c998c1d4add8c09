"""What agencies call their columns, in the languages of the feeds that we know."""

import re
import unicodedata
from collections.abc import Collection

# The first meaning that fits counts, since "Flow status" is no flow and "Lane speed" no lane.
MEANINGS = {
    "observed_pct": r"observed",
    "status": r"status|quality|qualit\w*|kwaliteit|valid\w*|gultig\w*|flag|error|fehler|"
    r"etat|estado",
    "travel_time": r"(travel|journey|trip) ?times?|tt|reisezeit\w*|fahrzeit\w*|reistijd\w*|"
    r"temps de parcours",
    "interval_s": r"interval\w*|period\w*|duration|dauer|duree",
    "samples": r"samples|sample (size|count)|probes|probe count|matches|trips",
    "speed": r"speed\w*|spd|\w*geschw\w*|tempo|\w*snelheid|vitesse|velocid\w*|velocita|vmed|"
    r"\w*hastighe\w*|nopeus|v|vkfz|mph|kmh|kph|km h",
    "occupancy": r"occ\w*|\w*belegung\w*|beleg|bezetting\w*|ocupacion|taux|b",
    "queue_veh": r"queue\w*|ruckstau\w*|wachtrij\w*",
    "flow": r"\w*flow\w*|vol|volum\w*|counts?|vehicles?|veh|vph|kfz|qkfz|fahrzeuge|\w*starke|"
    r"anzahl|\w*intensi\w*|aantal|voertuigen|debit|vehicules|flusso|flode|q|n",
    "lane": r"lane|\w*spur|fahrstreifen|fs|rijstrook|strook|voie|carril|corsia",
    "detector": r"\w*detector\w*|\w*detektor\w*|det|site\w*|station\w*|loop\w*|sensor\w*|vds|"
    r"messstelle|zahlstelle|mq|meetpunt|meetlocatie|capteur|id",
}
DATE = r"date|day|datum|tag|dag|jour|fecha|time\w*|zeit\w*|tijd\w*"
TIME = r"time\w*|t|\w*zeit|tijd|heure|hora|hours?|min|minutes?|sec|seconds?|hhmm"
START = r"start\w*|begin\w*|from|von|van|debut|inicio"
END = r"end|ending|ende|endtime|eind\w*|to|until|bis|tot|fin"
TOTAL = r"total\w*|all|sum|kfz|qkfz|vkfz|gesamt|alle|totaal|avg|average|mean"
NOT_MEASURED = r"limit|max\w*|min|free|type|points|samples|name|length|id"
# A label that stands for all lanes or all classes.
ALL = r"(all|any|total\w*|totaal|sum|summe|gesamt|alle|kfz|tous)( (vehicles?|lanes|classes|kfz))?"
CLASS = r"\w*class\w*|\w*klasse|categor\w*|kategorie|type|typ|fahrzeug(art|typ)|clase|bin"
CLASS_NAMES = (
    r"cars?|autos?|passenger|trucks?|lorry|lorries|hgvs?|lgvs?|bus|buses|vans?|motorcycles?|"
    r"motorbikes?|trailers?|light|heavy|small|medium|large|short|long|q?pkw|q?lkw|krad|"
    r"vl|pl|ligeros|pesados|leggeri|pesanti|licht|middel|zwaar"
)
LENGTHS = r"(\d[-_ ]+\d[\d.,]*|[<>]=? ?\d[\d.,]*) ?(c?m|ft)\b|\d ?(\+ ?(c?m|ft)\b|(c?m|ft) ?\+)"
DIRECTION = (
    r"direction\w*|dir|\w*richtung|\w*richting|sens|sentido|direzione|suunta|riktning|carriageway"
)
COMPASS = r"[nsew]b|(north|south|east|west)(bound)?|inbound|outbound"
HEADING = rf"{COMPASS}|{DIRECTION}"
SHARE = r"share|pct|percent\w*|\w*anteil|ratio"
NOT_TIMED = r"max\w*|minimum|^min|free|ideal|reference|historic\w*|normal|std\w*"
MINUTES, SECONDS = r"min|mins|minute\w*|minuten", r"s|sec|secs|second\w*|sek\w*"
HOURLY = r"vph|h|hr|hour|hourly|uur|rate"
UNITS_OF_SPEED = {"speed_mph": r"mph", "speed_kmh": r"kmh|kph|km h", "speed_m_s": r"m s|mps|ms"}
LANE_NUMBER = re.compile(
    rf"(?<![a-z])((?:{MEANINGS['lane']}|ln|l)[ _#-]?)\d\d?(?!\d)", re.IGNORECASE
)
GOOD_STATUSES = ("ok", "good", "valid", "normal", "gut", "gultig", "goed", "bon", "valide")


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("ß", "ss")
    letters = unicodedata.normalize("NFKD", spaced).encode("ascii", "ignore").decode()
    return " ".join(re.findall(r"[a-z]+", letters.lower()))


def says(name: str, words: str) -> bool:
    return bool(re.search(rf"\b({words})\b", words_of(name)))


def meaning_of(name: str) -> str | None:
    return next((meaning for meaning, words in MEANINGS.items() if says(name, words)), None)


def means_all(label: str) -> bool:
    return bool(re.fullmatch(ALL, words_of(label)))


def is_direction(name: str) -> bool:
    return says(name, DIRECTION) and not says(name, r"wind\w*")


def kind_of_labels(name: str, labels: Collection[str]) -> str | None:
    """What a column tells apart: a "direction", "vehicle_class", "quantity" or "lane"."""
    are_points = (re.fullmatch(f"{COMPASS}|[nsew]", words_of(label)) for label in labels)
    if is_direction(name) or all(are_points):
        return "direction"
    if any(says(label, CLASS_NAMES) for label in labels):
        return "vehicle_class"
    if len({meaning_of(label) for label in labels} & {"flow", "speed", "occupancy"}) > 1:
        return "quantity"
    if meaning_of(name) == "lane":
        return "lane"
    return "vehicle_class" if says(name, CLASS) else None
