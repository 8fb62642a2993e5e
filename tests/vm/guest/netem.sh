# The emulator's kernel medium, on a kernel that has netem.
modprobe -a sch_netem sch_htb sch_ingress cls_bpf act_mirred
python "$PROJECT/tests/kernel_loss.py" netem >/out/loss.json
flexonc emulate alice-bob --medium netem --ber 2e-5 --duration 5 --out /out/netem
