"""Reading files, building observables, and the bundled US series."""
