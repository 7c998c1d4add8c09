"""A SUMO model's traffic lights as meters."""

from collections.abc import Collection
from typing import Any

from motorway.importers.corridor import Notes
from motorway.importers.sumo.edges import Edges
from motorway.importers.sumo.model_files import Edge, ModelFiles
from motorway.importers.ways import Way


def place_meters(edges: Edges, mainlines: Collection[Way], notes: Notes) -> None:
    """A meter's light stands where a road has only one way on, or where it joins the motorway.

    A light that stands on several roads meters the one that is nearest before the motorway.
    """
    taken: dict[str, Way] = {}
    outwards = [way for way in edges.ways.values() if way in mainlines]
    reached = set(outwards)
    for onward in outwards:
        for way in (feeder for feeder in onward.before if feeder not in reached):
            reached.add(way)
            outwards.append(way)
            edge = edges.edge(way)
            light, junction = min(_lights(edge), default=None), edge.getToNode()
            is_meter = onward in mainlines or len(junction.getOutgoing()) == 1
            if light and is_meter and not str(junction.getType()).startswith("rail"):
                if taken.setdefault(light, way) is way:
                    way.meter = light
                else:
                    notes.add(
                        "One light meters only one ramp, so give these edges lights of their own "
                        "if they are to be metered",
                        way.id,
                    )


def light_entry(model: ModelFiles, edge: Edge, light: str) -> str | dict[str, Any]:
    """A signal's entry in the bridge file. It lists the ramp's links if the light has others."""
    own = sorted({link.getTLLinkIndex() for link in _links(edge)})
    every = {index for *_, index in model.net.getTLS(light).getConnections()}
    return light if set(own) == every else {"id": light, "links": own}


def _lights(edge: Edge) -> set[str]:
    return {link.getTLSID() for link in _links(edge)}


def _links(edge: Edge) -> list[Edge]:
    return [link for own in edge.getOutgoing().values() for link in own if link.getTLSID()]
