"""Plugins that plan against uncertain inputs."""
