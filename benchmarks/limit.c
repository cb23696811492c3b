/* What the kernel must compute for each coordinate of four pairs of probes: three additions and
 * two multiplications. Here none waits for another, or for memory. */
#define ADD(to) "vaddpd %%ymm7, %%ymm7, %%ymm" #to ";"
#define MULTIPLY(to) "vmulpd %%ymm7, %%ymm7, %%ymm" #to ";"
#define FIVE ADD(0) MULTIPLY(1) ADD(2) MULTIPLY(3) ADD(4)

void arithmetic(int count)
{
    __asm__ volatile("vzeroall" :::);
    for (int done = 0; done < count; done += 4)
        __asm__ volatile(FIVE FIVE FIVE FIVE :::);
    __asm__ volatile("vzeroupper" :::);
}
