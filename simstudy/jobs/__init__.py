"""One module or folder for each task. These join the other layers together."""
