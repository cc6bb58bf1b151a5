"""Plugins that declare reserve products and require them."""
