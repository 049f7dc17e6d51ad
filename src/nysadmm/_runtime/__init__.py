"""The resources of the process: cores, memory, and what work costs."""
