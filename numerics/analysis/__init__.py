"""What the equations say: boundaries, switches, stiffness and known means."""
