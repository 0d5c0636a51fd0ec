/* Opening, blocks, frames and timers. */
#include "cases.h"
#include <sys/stat.h>

static void show_params(int fd, int channel)
{
    struct dahdi_params p = {.channo = channel};
    if (SHOW(ioctl(fd, DAHDI_GET_PARAMS, &p)) == 0)
        printf("%s: %#x span %d/%d sig %#x cap %#x law %d idle %d tx %d/%d alarms %u\n", p.name, p.channo, p.spanno,
               p.chanpos, p.sigtype, p.sigcap, p.curlaw, p.idlebits, p.txbits, p.txhooksig, p.chan_alarms);
}

static void show_span(int fd, int span)
{
    struct dahdi_spaninfo s = {.spanno = span};
    if (SHOW(ioctl(fd, DAHDI_SPANSTAT, &s)) == 0)
        printf("%d of %d: %s, %s, %s, %s; %d of %d channels, alarms %d, line %#x of %#x\n", s.spanno, s.totalspans,
               s.name, s.desc, s.devicetype, s.lboname, s.numchans, s.totalchans, s.alarms, s.lineconfig, s.linecompat);
}

void opening(void)
{
    char byte;
    int ctl = open("/dev/dahdi/ctl", O_RDONLY), unbound = open("/dev/dahdi/channel", O_RDWR);
    SHOW(unbound - ctl);
    SHOW(open("/dev/dahdi/nothing", O_RDWR));
    GET(unbound, GET_BLOCKSIZE);
    SHOW(read(unbound, &byte, 1));
    SHOW(read(ctl, &byte, 1));
    SET(unbound, SPECIFY, 0);
    SET(unbound, SPECIFY, 99);
    SET(unbound, SPECIFY, 11);
    SET(unbound, SPECIFY, 13);
    SET(unbound, SPECIFY, 16);
    SET(unbound, SPECIFY, 1);
    SET(unbound, SPECIFY, 2);
    SHOW(open_channel(1, 0));
    GET(unbound, CHANNO);
    for (int round = 0; round < 2; round++)
        SHOW(ioctl(unbound, _IO(DAHDI_CODE, 200)));
    SHOW(ioctl(unbound, DAHDI_GET_BUFINFO, NULL));
    SHOW(ioctl(unbound, DAHDI_GETEVENT, NULL));
    SHOW(isatty(unbound));
    SET(unbound, TONEDETECT, 1);
    SET(unbound, ONHOOKTRANSFER, 1000);
    SET(unbound, HOOK, DAHDI_OFFHOOK);
    SET(unbound, SETTXBITS, 1);
    GET(ctl, CHANNO);
    SET(ctl, STARTUP, 9);
    SET(ctl, DEFAULTZONE, 77);
    const int channels[] = {1, 2, 4, 5, 6, 7, 9, 12, 13, 23, 25, 16 | DAHDI_GET_PARAMS_RETURN_MASTER, 0, 33};
    for (size_t i = 0; i < sizeof channels / sizeof *channels; i++)
        show_params(ctl, channels[i]);
    show_params(unbound, 2);
    for (int span = 0; span <= 3; span++)
        show_span(ctl, span);
    show_span(unbound, 0);
    struct stat status;
    SHOW(stat("/dev/dahdi/ctl", &status));
    printf("device %d %#lx\n", S_ISCHR(status.st_mode), (unsigned long)status.st_rdev);
    close(unbound);
    for (int round = 0; round < 3; round++)
        SHOW(close(open_channel(1, 0)));

    int pseudo = open("/dev/dahdi/pseudo", O_RDONLY);
    GET(pseudo, CHANNO);
    show_params(pseudo, 0);
    show_span(pseudo, 0);
    SET(pseudo, AUDIOMODE, 1);
    SET(pseudo, ECHOCANCEL, 128);
    SHOW(write(pseudo, "x", 1));
    close(pseudo);
    close(ctl);
}

static void show_buffers(int fd)
{
    struct dahdi_bufferinfo b;
    ioctl(fd, DAHDI_GET_BUFINFO, &b);
    printf("policy %d/%d, %d of %d, levels %d %d\n", b.txbufpolicy, b.rxbufpolicy, b.numbufs, b.bufsize, b.readbufs, b.writebufs);
}

/* Whether the peer gets anything but idle octets before a second block is written, and after. */
static void try_policy(int a, int b, int policy)
{
    static unsigned char heard[32768], block[160];
    set_buffers(a, policy, 4, 160);
    for (int written = 1; written <= 4; written++) {
        memset(block, written, sizeof block);
        set_buffers(b, 0, 32, 1024);
        SHOW(write(a, block, sizeof block));
        let_pass(300);
        size_t length = drain(b, heard, sizeof heard);
        printf("policy %d, block %d sent: %d\n", policy, written, memchr(heard, written, length) != NULL);
    }
}

void buffers(void)
{
    static unsigned char data[4096], heard[32768];
    int a = open_channel(1, O_NONBLOCK), b = open_channel(1 + PEER, O_NONBLOCK);
    show_buffers(a);
    SET(a, SET_BLOCKSIZE, 15);
    SET(a, SET_BLOCKSIZE, 8193);
    SHOW(set_buffers(a, 0, 5, 8192));
    SHOW(set_buffers(a, 0, 100, 16));
    show_buffers(a);
    SHOW(set_buffers(a, DAHDI_POLICY_WHEN_FULL, 1, 8191));
    show_buffers(a);
    SHOW(read(a, heard, 100));
    SHOW(read(a, heard, 0));
    SHOW(write(a, data, 0));
    SHOW(ready(a));
    SHOW(write(a, data, 4096));
    SHOW(write(a, data, 4096));
    SHOW(write(a, data, 4096));
    SHOW(ready(a) & POLLOUT);
    SET(a, FLUSH, DAHDI_FLUSH_WRITE);
    SHOW(ready(a) & POLLOUT);
    int mask = DAHDI_IOMUX_WRITE | DAHDI_IOMUX_WRITEEMPTY | DAHDI_IOMUX_SIGEVENT | DAHDI_IOMUX_NOWAIT;
    SHOW(ioctl(a, DAHDI_IOMUX, &mask));
    SHOW(mask);
    SET(a, IOMUX, 0);

    set_buffers(a, 0, 4, 1001);
    SET(a, IOMUX, DAHDI_IOMUX_READ);
    SHOW(read(a, heard, 10));
    SHOW(await(a, POLLIN));
    SHOW(read(a, heard, 2000));
    SHOW(heard[1000]);
    set_buffers(b, 0, 32, 1024);
    for (size_t i = 0; i < sizeof data; i++)
        data[i] = (unsigned char)(i * i / 3);
    set_buffers(a, DAHDI_POLICY_WHEN_FULL, 4, 1001);
    for (size_t sent = 0; sent < 3003; sent += 1001)
        SHOW(write(a, data + sent, sizeof data - sent));
    SET(a, IOMUX, DAHDI_IOMUX_WRITEEMPTY);
    let_pass(300);
    SHOW(memmem(heard, drain(b, heard, sizeof heard), data, 3003) != NULL);
    try_policy(a, b, DAHDI_POLICY_WHEN_FULL);
    try_policy(a, b, DAHDI_POLICY_HALF_FULL);

    set_buffers(a, 0, 2, 4000);
    let_pass(20);
    SET(a, BUFFER_EVENTS, 1);
    SHOW(write(a, data, 160));
    let_pass(1200);
    SHOW(ready(a));
    SHOW(read(a, heard, 160));
    SHOW(write(a, data, 160));
    show_events("a", a);
    SET(a, BUFFER_EVENTS, 0);
    SHOW(read(a, heard, 8000));
    close(a);
    close(b);

    const int paths[][2] = {{29, 30}, {15, 31}};
    for (int i = 0; i < 2; i++) {
        a = open_channel(paths[i][0], O_NONBLOCK), b = open_channel(paths[i][1], O_NONBLOCK);
        set_buffers(b, 0, 32, 1024);
        SHOW(write(a, data, 1000));
        let_pass(400);
        printf("cross-connected or bonded: %d\n", memmem(heard, drain(b, heard, sizeof heard), data, 1000) != NULL);
        close(a);
        close(b);
    }
}

static void show_frame(int fd)
{
    unsigned char frame[64];
    await(fd, POLLIN | POLLPRI);
    for (long i = 0, length = SHOW(read(fd, frame, sizeof frame)); i < length; i++)
        printf("%02x%c", frame[i], i + 1 < length ? ' ' : '\n');
}

void frames(void)
{
    static const char zeros[100];
    int a = open_channel(4, O_NONBLOCK), b = open_channel(4 + PEER, O_NONBLOCK);
    int raw = open_channel(5, O_NONBLOCK), raw_peer = open_channel(5 + PEER, O_NONBLOCK);
    int c = open_channel(1, O_NONBLOCK), d = open_channel(1 + PEER, O_NONBLOCK);
    SET(a, AUDIOMODE, 1);
    SET(a, SETLINEAR, 1);
    SET(d, HDLCFCSMODE, 1);
    set_buffers(d, 0, 4, 32);
    let_pass(300);
    SHOW(ready(b));
    SHOW(write(a, "\x02\x01\x7f\xff\x7e..", 7));
    show_frame(b);
    SHOW(write(raw, "\x02\x01\x7f\xff\x7e..", 7));
    show_frame(raw_peer);
    SET(a, HDLC_RATE, 56);
    SET(b, HDLC_RATE, 56);
    let_pass(100);
    set(b, DAHDI_FLUSH, DAHDI_FLUSH_ALL);
    SHOW(write(a, "slow..", 6));
    show_frame(b);
    set(a, DAHDI_HDLC_RATE, 64);
    set(b, DAHDI_HDLC_RATE, 64);

    SHOW(write(c, "\x7e\x7e\x01\x02\x03\xff", 6));
    show_frame(d);
    show_events("aborted", d);
    SET(c, HDLCRAWMODE, 1);
    let_pass(100);
    SHOW(write(c, "unchecked", 9));
    show_frame(d);
    show_events("wrong", d);
    SHOW(write(c, zeros, sizeof zeros));
    show_frame(d);
    let_pass(100);
    show_events("long", d);
    for (int fd = a; fd <= d; fd++)
        close(fd);
}

void timers(void)
{
    int timer = open("/dev/dahdi/timer", O_RDWR);
    SHOW(ready(timer));
    GET(timer, GETEVENT);
    GET(timer, CHANNO);
    SET(timer, TIMERCONFIG, 80);
    let_pass(100);
    SET(timer, TIMERCONFIG, 0);
    SHOW(ready(timer));
    GET(timer, GETEVENT);
    SHOW(ioctl(timer, DAHDI_TIMERPING));
    GET(timer, GETEVENT);
    SHOW(ioctl(timer, DAHDI_TIMERPONG));
    SET(timer, TIMERACK, 1);
    SHOW(ready(timer));
    SET(timer, TIMERACK, 0);
    SHOW(ready(timer));
    close(timer);
}
