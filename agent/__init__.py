"""Campaign files, the control loop, marketplaces and the command line."""

__all__: list[str] = []
