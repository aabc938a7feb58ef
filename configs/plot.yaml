record: null             # the file to draw; it may be given without its key
out: null                # a .png, .pdf, .svg or .jpg; null: the record's name with .png, in this folder
overwrite: false
start: 0                 # seconds
seconds: null            # at most 60; null: all, up to that
fs: null                 # for a file that does not state its rate
units: null              # V, mV or uV, for a file that does not state them
