"""Plugins that inject or withdraw power."""
