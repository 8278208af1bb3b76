interface Fault { legitimate: boolean }
