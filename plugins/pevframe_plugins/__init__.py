"""The built-in plugins, registered by entry point like any other."""
