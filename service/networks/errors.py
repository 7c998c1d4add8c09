"""Why a network cannot take a request just now."""


class StandbyError(RuntimeError):
    def __init__(self, network: str) -> None:
        super().__init__(f"Another replica controls {network}. Send the request to that one.")


class BusyError(RuntimeError):
    """Too many requests are waiting."""
