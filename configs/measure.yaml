record: null             # the file to measure; it may be given without its key
json: false              # print JSON, with the R peaks, in place of a table
