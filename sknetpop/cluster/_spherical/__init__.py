"""The mixture of SIS or SIM models."""
