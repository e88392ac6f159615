// Kicked Ising chain: 12 qubits, 6 periods of a ZZ coupling and a tilted kick.
OPENQASM 2.0;
include "qelib1.inc";

gate kick a { rx(0.9) a; rz(0.3) a; }
qreg q[12];
creg c[12];

kick q;
rzz(1.1) q[0],q[1]; rzz(1.1) q[2],q[3]; rzz(1.1) q[4],q[5]; rzz(1.1) q[6],q[7]; rzz(1.1) q[8],q[9]; rzz(1.1) q[10],q[11];
rzz(1.1) q[1],q[2]; rzz(1.1) q[3],q[4]; rzz(1.1) q[5],q[6]; rzz(1.1) q[7],q[8]; rzz(1.1) q[9],q[10];

kick q;
rzz(1.1) q[0],q[1]; rzz(1.1) q[2],q[3]; rzz(1.1) q[4],q[5]; rzz(1.1) q[6],q[7]; rzz(1.1) q[8],q[9]; rzz(1.1) q[10],q[11];
rzz(1.1) q[1],q[2]; rzz(1.1) q[3],q[4]; rzz(1.1) q[5],q[6]; rzz(1.1) q[7],q[8]; rzz(1.1) q[9],q[10];

kick q;
rzz(1.1) q[0],q[1]; rzz(1.1) q[2],q[3]; rzz(1.1) q[4],q[5]; rzz(1.1) q[6],q[7]; rzz(1.1) q[8],q[9]; rzz(1.1) q[10],q[11];
rzz(1.1) q[1],q[2]; rzz(1.1) q[3],q[4]; rzz(1.1) q[5],q[6]; rzz(1.1) q[7],q[8]; rzz(1.1) q[9],q[10];

kick q;
rzz(1.1) q[0],q[1]; rzz(1.1) q[2],q[3]; rzz(1.1) q[4],q[5]; rzz(1.1) q[6],q[7]; rzz(1.1) q[8],q[9]; rzz(1.1) q[10],q[11];
rzz(1.1) q[1],q[2]; rzz(1.1) q[3],q[4]; rzz(1.1) q[5],q[6]; rzz(1.1) q[7],q[8]; rzz(1.1) q[9],q[10];

kick q;
rzz(1.1) q[0],q[1]; rzz(1.1) q[2],q[3]; rzz(1.1) q[4],q[5]; rzz(1.1) q[6],q[7]; rzz(1.1) q[8],q[9]; rzz(1.1) q[10],q[11];
rzz(1.1) q[1],q[2]; rzz(1.1) q[3],q[4]; rzz(1.1) q[5],q[6]; rzz(1.1) q[7],q[8]; rzz(1.1) q[9],q[10];

kick q;
rzz(1.1) q[0],q[1]; rzz(1.1) q[2],q[3]; rzz(1.1) q[4],q[5]; rzz(1.1) q[6],q[7]; rzz(1.1) q[8],q[9]; rzz(1.1) q[10],q[11];
rzz(1.1) q[1],q[2]; rzz(1.1) q[3],q[4]; rzz(1.1) q[5],q[6]; rzz(1.1) q[7],q[8]; rzz(1.1) q[9],q[10];

kick q;
barrier q;
measure q -> c;
