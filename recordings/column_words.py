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
    r"anzahl|\w*intensi\w*|aantal|voertuigen|debit|vehicules|flusso|conteggio|veicoli|"
    r"vehiculos|flode|liikennemaara|q|n",
    "lane": r"lane|\w*spur|fahrstreifen|fs|rijstrook|strook|voie|carril|corsia",
    "detector": r"\w*detector\w*|\w*detektor\w*|det|site\w*|station\w*|loop\w*|sensor\w*|vds|"
    r"messstelle|zahlstelle|mq|meetpunt|meetlocatie|capteur|id",
}
DATE = r"date|day|datum|tag|dag|jour|fecha|time\w*|zeit\w*|tijd\w*"
TIME = r"time\w*|t|\w*zeit|tijd|heure|hora|hours?|min|minutes?|sec|seconds?|hhmm"
STAMP_PARTS = {
    "year": r"year|yr|yyyy|jahr|jaar|annee|an|ano|anno|ar|vuosi",
    "month": r"month|mon|monat|maand|mois|mes|mese|manad|kuukausi",
    "day": r"day( of month)?|dd|tag|dag|jour|dia|giorno|paiva",
    "hour": r"hours?( of day)?|hr|hh|h|stunde|std|uur|heure|hora|ora|timme|tunti",
    "minute": r"minutes?|min|mm|minuut|minuto|minut|minuutti",
    "second": r"seconds?|sec|ss|sekunde|seconde|segundo|secondo|sekund|sekunti",
}
START = r"start\w*|begin\w*|from|von|van|debut|inicio"
END = r"end|ending|ende|endtime|eind\w*|to|until|bis|tot|fin"
TOTAL = r"total\w*|all|sum|kfz|qkfz|vkfz|gesamt|alle|totaal|avg|average|mean"
NOT_MEASURED = r"limit|max\w*|min|free|type|points|samples|name|length|id"
# A label that stands for all lanes or all classes.
_VEHICLES = r"(motor ?)?vehicles?|kfz|fahrzeuge|(motor)?voertuigen|vehicules|vehiculos|veicoli"
ALL = (
    r"(all|any|total\w*|totaal|sum|summe|gesamt|alle|tous|todos|tutti)"
    rf"( ({_VEHICLES}|lanes|classes))?|{_VEHICLES}"
)
CLASS = r"\w*class\w*|\w*klasse|\w*categor\w*|kategorie|type|typ|fahrzeug(art|typ)|clase|bin"
CLASS_NAMES = (
    r"cars?|autos?|passenger|trucks?|lorry|lorries|hgvs?|lgvs?|bus|buses|vans?|motorcycles?|"
    r"motorbikes?|trailers?|light|heavy|small|medium|large|short|long|q?pkw|q?lkw|krad|"
    r"vl|pl|ligeros|pesados|leggeri|pesanti|licht|middel|zwaar|vrachtwagens?|camion\w*|coches?"
)
OTHER_CLASS = r"others?|unclassified|unknown|sonstige|overige?|autres|otros|altri"
_BAND = r"(\d+[-_ ]+\d[\d.,]*|[<>]=? ?\d[\d.,]*) ?({0})\b|\d+ ?(\+ ?({0})\b|({0}) ?\+)"
LENGTH_BAND = re.compile(_BAND.format("c?m|ft"), re.IGNORECASE)
SPEED_BAND = re.compile(_BAND.format("km/?h|kph|mph"), re.IGNORECASE)
DIRECTION = (
    r"direction\w*|dir|\w*richtung|\w*richting|sens|sentido|direzione|suunta|riktning|carriageway"
)
COMPASS = (
    r"[nsew]b|(north|south|east|west)(bound)?|inbound|outbound|"
    r"nord|sud|sued|ost|ouest|ovest|noord|zuid|oost|norte|sur|oeste"
)
WIND = r"wind\w*"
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
    if SPEED_BAND.search(name):  # it counts the vehicles of that speed
        return "flow"
    return next((meaning for meaning, words in MEANINGS.items() if says(name, words)), None)


def is_measured(name: str, unfit: str = NOT_MEASURED) -> bool:
    """Whether a name is not one like "Speed limit". The "min" of "Flow per 5 min" is a unit."""
    is_share = says(name, SHARE) and meaning_of(name) in (None, "flow")
    return not (is_share or says(re.sub(r"\d+ ?min", "", name), unfit))


def means_all(label: str) -> bool:
    return bool(re.fullmatch(ALL, words_of(label)))


def is_direction(name: str) -> bool:
    return says(name, DIRECTION) and not says(name, WIND)


def direction_in(name: str) -> str | None:
    """The words that name a direction, as in "NB cars", "Richtung 2" or "KFZ_R1"."""
    if point := re.search(rf"\b({COMPASS})\b", words_of(name)):
        return point[0]
    spaced = " ".join(re.findall(r"[^\W\d_]+|\d+", name.casefold()))
    named = re.search(rf"\b(({DIRECTION}) \w+|ri? [12])\b", spaced)
    return named[0] if named else None


def class_in(name: str) -> str | None:
    """The words that name a vehicle class, as in "Truck speed", "5-12m" or "Class 3"."""
    if band := LENGTH_BAND.search(name) or SPEED_BAND.search(name):
        return band[0]
    if numbered := re.search(rf"(?:{CLASS})\W*(\d+)", name.replace("_", " "), re.IGNORECASE):
        return numbered[numbered.re.groups]
    return " ".join(re.findall(rf"\b(?:{CLASS_NAMES})\b", words_of(name))) or None


def part_of_stamp(name: str) -> str | None:
    """Whether a column is named as a "year", "month", "day", "hour", "minute" or "second"."""
    bare = re.sub(rf"\b({START}|{END})\b", "", words_of(name)).strip()
    return next((part for part, names in STAMP_PARTS.items() if re.fullmatch(names, bare)), None)


def quantity_of(label: str) -> str | None:
    """What the rows with a label measure. One like "trucks" counts vehicles."""
    return meaning_of(label) or ("flow" if says(label, CLASS_NAMES) else None)


def holds_directions(name: str, labels: Collection[str], points: str = COMPASS) -> bool:
    are_points = labels and all(re.fullmatch(points, words_of(label)) for label in labels)
    return is_direction(name) or (bool(are_points) and not says(name, WIND))


def kind_of_labels(name: str, labels: Collection[str]) -> str | None:
    """What a column tells apart: a "direction", "vehicle_class", "quantity" or "lane"."""
    if holds_directions(name, labels, f"{COMPASS}|[nsew]"):
        return "direction"
    if len({quantity_of(label) for label in labels} & {"flow", "speed", "occupancy"}) > 1:
        return "quantity"
    if any(says(label, CLASS_NAMES) or LENGTH_BAND.search(label) for label in labels):
        return "vehicle_class"
    if meaning_of(name) == "lane":
        return "lane"
    return "vehicle_class" if says(name, CLASS) else None
