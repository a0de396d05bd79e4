"""An emulated radio network that reports to the controller and obeys it. Start at `emulator`."""
