# With no server, every role runs in one process, and the journal lies in this folder.
