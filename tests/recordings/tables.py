"""Small tables and their maps, and ways to read them."""

from recordings.map_draft import draft_map
from recordings.recording import Recording
from tests.roads import CORRIDOR, road_of

NETWORK = road_of(CORRIDOR.replace("id: SD", "id: 401").replace("id: off-out", "id: 402")).network


def table(header, *rows):
    """Each row starts with its time of day."""
    return "\n".join([header, *(f"2026-03-05 {row}" for row in rows)])


def minutes(header, *rows):
    """The same rows at 08:00, 08:01 and 08:02."""
    return table(header, *(f"08:0{minute},{row}" for minute in range(3) for row in rows))


def mapped(columns, more=""):
    return f"columns: {{time: t, {columns}}}\nstamp: start\ninterval_s: 60\n{more}"


def written(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text)
    return [folder / name for name in files]


def recording(folder, files, column_map=None):
    map_file = written(folder, {"map.yaml": column_map})[0] if column_map else None
    return Recording(written(folder, files), NETWORK, map_file)


def drafted(folder, files):
    paths = written(folder, files)
    return recording(folder, files, draft_map(paths[0], NETWORK, paths))


def said(found, words):
    return any(words in warning for warning in found.warnings)
