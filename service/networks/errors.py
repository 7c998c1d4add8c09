"""Why a network cannot take a request just now."""


class StandbyError(RuntimeError):
    def __init__(self, network: str) -> None:
        super().__init__(f"This replica does not control {network}.")


class BusyError(RuntimeError):
    """Too many requests are waiting."""
