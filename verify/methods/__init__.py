"""Splittings, compositions, stochastic Runge-Kutta methods and cubature formulas."""
