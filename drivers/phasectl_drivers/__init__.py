"""Phase words in, bytes out. Internal to phasectl: programs use the names in `phasectl.__all__`."""

__all__: list[str] = []
