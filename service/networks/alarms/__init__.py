"""What the service notices by itself: rules, their checks, and the alarms that stand."""
