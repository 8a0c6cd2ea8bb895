NAME plant
ROWS
 N cost
 E junction
 L lead
COLUMNS
 total cost 1 junction 1
 north junction -1 lead 1
 south junction -1 lead -1
RHS
 rhs lead 21
BOUNDS
 UP most total 200
ENDATA
