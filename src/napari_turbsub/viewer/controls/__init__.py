"""The parts from which the widgets and the inspector are built."""
