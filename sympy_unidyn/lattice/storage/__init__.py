"""Where rows live: memory, spill files and the run directory."""
