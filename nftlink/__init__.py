"""Optical fibre links with nonlinear Fourier transform modulation."""
