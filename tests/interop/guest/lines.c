/* Checks lines through /dev/dahdi, so the same checks run on DAHDI and on tdmd.
 *
 * Each line of standard input is one check; all run at once.
 *   data FROM TO PLACE   a pattern sent on channel FROM arrives exactly on TO. It is led by a run
 *                        of PLACE, the channel's number within its span, for the rig to see
 *   hdlc FROM TO 0       frames sent on FROM arrive on TO
 *   bits CHANNEL BITS 0  the channel comes to receive these signalling bits
 *   meet SIDE 0 0        it starts and ends together with another run, of the other SIDE (0 or 1)
 *   red SPAN STATE 0     the span comes to be in red alarm (1) or out of it (0)
 */
#define _GNU_SOURCE
#include <dahdi/user.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

enum { MOST_CHECKS = 256, MOST_CHANNELS = 1024, PATIENCE_S = 60 };
enum { BLOCK = 1024, MARK = 64, FRAMES = 3, FRAME = 40, FCS = 2, EVENT_PENDING = 500 };

struct check {
    char kind[8];
    int from, to, place;
};

static time_t deadline;

static void keep_waiting(const struct check *check)
{
    if (time(NULL) > deadline)
        errx(1, "%s %d %d: not so after %d s", check->kind, check->from, check->to, PATIENCE_S);
}

/* Deep buffers hold all that is sent and received, so this program may be as slow as it likes. */
static int channel(int number)
{
    static int open_channels[MOST_CHANNELS];
    struct dahdi_bufferinfo buffers = {.txbufpolicy = DAHDI_POLICY_IMMEDIATE,
                                       .rxbufpolicy = DAHDI_POLICY_IMMEDIATE,
                                       .numbufs = 32,
                                       .bufsize = BLOCK};
    int *fd = &open_channels[number % MOST_CHANNELS];
    if (*fd == 0 && ((*fd = open("/dev/dahdi/channel", O_RDWR | O_NONBLOCK)) < 0 ||
                     ioctl(*fd, DAHDI_SPECIFY, &number) || ioctl(*fd, DAHDI_SET_BUFINFO, &buffers)))
        err(1, "channel %d", number);
    return *fd;
}

static int takes_event(int fd)
{
    int event;
    return errno == EVENT_PENDING && ioctl(fd, DAHDI_GETEVENT, &event) == 0;
}

/* No octet equals the one before it, so the pattern never looks like a mark. */
static void fill(unsigned char *bytes, size_t length, unsigned seed)
{
    unsigned char octet = 0;
    for (size_t i = 0; i < length; i++) {
        seed = seed * 1103515245 + 12345;
        bytes[i] = octet += 1 + (seed >> 16) % 255;
    }
}

static void send_bytes(int number, const unsigned char *bytes, ssize_t length)
{
    while (write(channel(number), bytes, length) != length)
        if (!takes_event(channel(number)))
            err(1, "writing to channel %d", number);
}

static ssize_t receive_bytes(const struct check *check, unsigned char *bytes)
{
    struct pollfd ready = {.fd = channel(check->to), .events = POLLIN | POLLPRI};
    ssize_t length;
    while ((length = read(ready.fd, bytes, BLOCK)) <= 0) {
        if (errno != EAGAIN && !takes_event(ready.fd))
            err(1, "reading from channel %d", check->to);
        poll(&ready, 1, 200);
        keep_waiting(check);
    }
    return length;
}

static void send_data(const struct check *check)
{
    unsigned char block[BLOCK];
    memset(block, check->place, MARK);
    fill(block + MARK, BLOCK - MARK, check->from);
    send_bytes(check->from, block, BLOCK);
}

static void expect_data(const struct check *check)
{
    unsigned char pattern[BLOCK - MARK], window[2 * BLOCK] = {0};
    fill(pattern, sizeof pattern, check->from);
    while (!memmem(window, sizeof window, pattern, sizeof pattern)) {
        keep_waiting(check);
        memcpy(window, window + BLOCK, BLOCK);
        receive_bytes(check, window + BLOCK);
    }
}

static void send_frames(const struct check *check)
{
    unsigned char frame[FRAME + FCS] = {0};
    for (int number = 0; number < FRAMES; number++) {
        fill(frame, FRAME, check->from * FRAMES + number);
        send_bytes(check->from, frame, sizeof frame);
    }
}

static void expect_frames(const struct check *check)
{
    unsigned char sent[FRAME], received[BLOCK];
    for (int number = 0; number < FRAMES; number++) {
        fill(sent, FRAME, check->from * FRAMES + number);
        if (receive_bytes(check, received) != FRAME + FCS || memcmp(sent, received, FRAME))
            errx(1, "frame %d from channel %d to %d is wrong", number, check->from, check->to);
    }
}

static int received_bits(int number)
{
    int bits;
    if (ioctl(channel(number), DAHDI_GETRXBITS, &bits))
        err(1, "bits of channel %d", number);
    /* DAHDI's Ethernet spans leave the next channel's bits in the high nibble. */
    return bits & 15;
}

static int is_red(int span)
{
    static int control;
    struct dahdi_spaninfo info = {.spanno = span};
    if ((!control && (control = open("/dev/dahdi/ctl", O_RDWR)) < 0) ||
        ioctl(control, DAHDI_SPANSTAT, &info))
        err(1, "span %d", span);
    return !!(info.alarms & DAHDI_ALARM_RED);
}

static void expect_state(const struct check *check, int (*state)(int))
{
    while (state(check->from) != check->to) {
        keep_waiting(check);
        usleep(20000);
    }
}

static int is(const struct check *check, const char *kind)
{
    return strcmp(check->kind, kind) == 0;
}

static void meet(const struct check *check, const struct check *end, const char *fifo)
{
    for (; check < end; check++)
        if (is(check, "meet") && open(fifo, check->from ? O_WRONLY : O_RDONLY) < 0)
            err(1, "%s", fifo);
}

int main(void)
{
    static struct check checks[MOST_CHECKS];
    struct check *end = checks, *check;
    while (end < checks + MOST_CHECKS &&
           scanf("%7s %d %d %d", end->kind, &end->from, &end->to, &end->place) == 4)
        end++;
    if (end == checks || !feof(stdin))
        errx(1, "give 1 to %d checks", MOST_CHECKS - 1);

    for (check = checks; check < end; check++)
        if (is(check, "data") || is(check, "hdlc"))
            channel(check->from), channel(check->to);
    meet(checks, end, "start.fifo");
    deadline = time(NULL) + PATIENCE_S;
    for (check = checks; check < end; check++)
        if (is(check, "data"))
            send_data(check);
    for (check = checks; check < end; check++)
        if (is(check, "data"))
            expect_data(check);
    /* By now the line has carried flags for a while, which a receiver needs to find the frames. */
    for (check = checks; check < end; check++)
        if (is(check, "hdlc"))
            send_frames(check);
    for (check = checks; check < end; check++) {
        if (is(check, "hdlc"))
            expect_frames(check);
        else if (is(check, "bits") || is(check, "red"))
            expect_state(check, is(check, "bits") ? received_bits : is_red);
    }
    /* Closing a channel drops what it has yet to send. */
    meet(checks, end, "end.fifo");
    return 0;
}
