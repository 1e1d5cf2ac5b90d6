"""From a master equation to a closed set of equations for moments."""
