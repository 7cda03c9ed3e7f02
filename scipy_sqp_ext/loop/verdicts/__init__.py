"""How a run ends. A verdict may evaluate the functions, but it changes nothing in the run."""
