"""Races, sweeps, fitted slopes, figures, and the check of the paper's claims."""
