"""Why a network cannot take a request just now."""


class StandbyError(RuntimeError):
    def __init__(self, network: str) -> None:
        super().__init__(f"This replica does not control {network}.")


class CutOffError(RuntimeError):
    def __init__(self, network: str) -> None:
        super().__init__(
            f"This replica is cut off from the database, so another may control {network} by now. "
            "Ask one that is ready."
        )


class BusyError(RuntimeError):
    """Too many requests are waiting."""
