"""The signs beside the meters: speed limits, and the advice to leave the right lane."""
