"""All compiled code. Importing a kernel compiles or loads it, so import it where it is first needed."""
