"""Plugins that turn other tools' files into studies."""
