"""Many scenarios are searched through the means of a few clusters of them.

This is the adaptive partition method (Song and Luedtke, 2015), with other clusters in each step.
"""
