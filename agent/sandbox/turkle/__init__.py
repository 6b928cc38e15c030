"""An emulator of Turkle."""
