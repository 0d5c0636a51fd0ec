#include "cases.h"

long show(const char *what, long result)
{
    if (result == -1)
        printf("%s: error %d\n", what, errno);
    else
        printf("%s: %ld\n", what, result);
    return result;
}

int set(int fd, unsigned long request, int value)
{
    return ioctl(fd, request, &value);
}

int get(int fd, unsigned long request)
{
    int value = 0;
    return ioctl(fd, request, &value) ? -1 : value;
}

int open_channel(int number, int flags)
{
    int fd = open("/dev/dahdi/channel", O_RDWR | flags);
    if (set(fd, DAHDI_SPECIFY, number) == 0)
        return fd;
    int error = errno;
    close(fd);
    errno = error;
    return -1;
}

int set_buffers(int fd, int policy, int count, int size)
{
    struct dahdi_bufferinfo info = {.txbufpolicy = policy, .numbufs = count, .bufsize = size};
    return ioctl(fd, DAHDI_SET_BUFINFO, &info);
}

int ready(int fd)
{
    struct pollfd entry = {.fd = fd, .events = POLLIN | POLLOUT | POLLPRI};
    poll(&entry, 1, 0);
    return entry.revents;
}

int await(int fd, int events)
{
    struct pollfd entry = {.fd = fd, .events = (short)events};
    poll(&entry, 1, PATIENCE_MS);
    return entry.revents;
}

void let_pass(int ms)
{
    int timer = open("/dev/dahdi/timer", O_RDWR);
    set(timer, DAHDI_TIMERCONFIG, 8 * ms);
    if (await(timer, POLLPRI) != POLLPRI)
        puts("the timer did not fire");
    close(timer);
}

void show_events(const char *who, int fd)
{
    printf("%s events:", who);
    for (int event; (event = get(fd, DAHDI_GETEVENT)) > 0;)
        printf(" %#x", event);
    puts("");
}

size_t drain(int fd, void *into, size_t room)
{
    size_t total = 0;
    for (ssize_t got; total < room && (got = read(fd, (char *)into + total, room - total)) > 0;)
        total += (size_t)got;
    return total;
}

int dial(int fd, int operation, const char *digits)
{
    struct dahdi_dialoperation request = {.op = operation};
    strcpy(request.dialstr, digits);
    return ioctl(fd, DAHDI_DIAL, &request);
}

int main(void)
{
    setlinebuf(stdout);
    void (*const groups[])(void) = {opening, buffers,     frames,     timers,   audio,
                                    tones,   conferences, signalling, processes};
    let_pass(500);
    for (size_t i = 0; i < sizeof groups / sizeof *groups; i++) {
        groups[i]();
        puts("--");
    }
    puts("all cases ran");
    return 0;
}
