"""What a control loop leaves in a store, and how it goes on from there, also after an upgrade."""

from control_loop.checkpoints.parts import Checkpoints, Parts

__all__ = ["Checkpoints", "Parts"]
