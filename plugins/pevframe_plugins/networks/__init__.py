"""Plugins that carry power between buses."""
