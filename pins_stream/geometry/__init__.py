"""The only code that knows what a cost is. The solver asks it for scans, through `interface`."""
