"""Repowering a hydropower plant (Mohseni Taheri, chapter 4)."""
