"""Figures. Each draws from stored results alone, and none imports matplotlib until it draws."""
