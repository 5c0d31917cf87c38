"""Where frames come from: files, GNU Radio and plug-ins."""
