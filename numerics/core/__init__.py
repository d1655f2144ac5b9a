"""What every layer shares: array types, lanes, grids and the layout of a step's noise."""
