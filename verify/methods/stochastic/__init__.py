"""Stochastic Runge-Kutta methods, written as formulas and checked by coloured trees."""
