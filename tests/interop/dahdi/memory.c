/* Usage: memory DAEMON_PID, on `tdmd --sim te435`.
 *
 * Measures what a voice channel costs the daemon, and checks that a channel whose buffers a forked
 * child has enlarged still works in the parent.
 */
#include "support.h"
#include <sys/wait.h>

enum { D_CHANNEL = 16, CHANNELS = 4 * SPAN_CHANNELS, BLOCK = 160, LIMIT_KIB = 96 };

/* As chan_dahdi sets a B-channel up, and then a call on it. */
static int open_voice(int number)
{
    int fd = open_channel(number, 0);
    set(fd, DAHDI_SET_BLOCKSIZE, BLOCK);
    set_buffers(fd, 4, BLOCK);
    set(fd, DAHDI_AUDIOMODE, 1);
    set(fd, DAHDI_ECHOCANCEL, 128);
    /* This fails unless there is a canceller. */
    set(fd, DAHDI_ECHOTRAIN, 100);
    return fd;
}

static long resident_kib(const char *pid)
{
    char text[256];
    long kib = -1;
    snprintf(text, sizeof text, "/proc/%s/status", pid);
    FILE *status = fopen(text, "r");
    while (status && fgets(text, sizeof text, status))
        sscanf(text, "VmRSS: %ld", &kib);
    if (kib < 0)
        errx(1, "process %s has no resident size", pid);
    fclose(status);
    return kib;
}

static void use_after_child(int from, int to)
{
    unsigned char sent[BLOCK], heard[BLOCK];
    int status;
    set(from, DAHDI_AUDIOMODE, 0);
    set(to, DAHDI_AUDIOMODE, 0);
    set_buffers(to, 32, BLOCK);
    if (fork() == 0) {
        set_buffers(from, 32, 1024);
        _exit(0);
    }
    if (wait(&status) < 0 || status != 0)
        errx(1, "the child failed");
    memset(sent, 0x42, BLOCK);
    for (int block = 0; block < 3; block++)
        if (write(from, sent, BLOCK) != BLOCK)
            err(1, "write");
    while (read(to, heard, BLOCK) != BLOCK || memcmp(sent, heard, BLOCK))
        continue;
}

int main(int argc, char **argv)
{
    int channels[CHANNELS + 1], count = 0;
    if (argc != 2)
        errx(2, "usage: memory DAEMON_PID");
    long before = resident_kib(argv[1]);
    for (int number = 1; number <= CHANNELS; number++)
        if (number % SPAN_CHANNELS != D_CHANNEL)
            channels[number] = open_voice(number), count++;
    double kib = (double)(resident_kib(argv[1]) - before) / count;
    printf("%d voice channels through /dev/dahdi: %.1f KiB each\n", count, kib);
    fflush(stdout);
    use_after_child(channels[1], channels[1 + SPAN_CHANNELS]);
    return kib >= LIMIT_KIB;
}
