"""One file for each method. A method takes steps, and neither prints nor writes."""
