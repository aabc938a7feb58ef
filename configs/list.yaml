what: null               # generators, statements, experiments or variants; null: all of them
