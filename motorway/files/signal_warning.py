"""Tells whoever is about to control traffic that a meter's signal is not stated."""

from motorway.files.network import Network

MOST_NAMED = 5


def unsignalled_warning(network: Network) -> str | None:
    """None if every meter states its signal."""
    ramps = [it.id for it in network.origins if it.meter and it.meter.signal is None]
    if not ramps:
        return None
    more = f" and {len(ramps) - MOST_NAMED} more" if len(ramps) > MOST_NAMED else ""
    return (
        f"No signal is stated for {', '.join(ramps[:MOST_NAMED])}{more}, so drivers may get long "
        "platoons, and reds too short or too long to obey. Give each real meter its `signal` in "
        "the network file."
    )
